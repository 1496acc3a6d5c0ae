# What the report and its optional sections cite. A list of seven authors is cut short there.

paper:
  type: article
  title: Efficient Adjoint-based Design Optimization with Optimal Control
  author: ["He, Sicheng", "Kaneko, Shugo", "Howell, Max", "Li, Nan", "Martins, Joaquim R. R. A."]
  date: 2026
  parent: {type: periodical, title: "{arXiv}:2602.15242"}

snopt:
  type: article
  title: "{SNOPT}: An {SQP} algorithm for large-scale constrained optimization"
  author: ["Gill, Philip E.", "Murray, Walter", "Saunders, Michael A."]
  date: 2005
  page-range: "99-131"
  serial-number: {doi: "10.1137/S0036144504446096"}
  parent: {type: periodical, title: "SIAM Review", volume: 47, issue: 1}

slsqp:
  type: report
  title: "A software package for sequential quadratic programming"
  author: ["Kraft, Dieter"]
  date: 1988
  publisher: "DFVLR, Institut für Dynamik der Flugsysteme"
  serial-number: "DFVLR-FB 88-28"

scipy:
  type: article
  title: "{SciPy} 1.0: Fundamental algorithms for scientific computing in {Python}"
  author: ["Virtanen, Pauli", "Gommers, Ralf", "Oliphant, Travis E.", "Haberland, Matt", "Reddy, Tyler", "Cournapeau, David", "Burovski, Evgeni"]
  date: 2020
  page-range: "261-272"
  serial-number: {doi: "10.1038/s41592-019-0686-2"}
  parent: {type: periodical, title: "Nature Methods", volume: 17, issue: 3}

jax:
  type: repository
  title: "{JAX}: Composable transformations of {Python+NumPy} programs"
  author: ["Bradbury, James", "Frostig, Roy", "Hawkins, Peter", "Johnson, Matthew James", "Leary, Chris", "Maclaurin, Dougal", "Necula, George"]
  date: 2018
  url: "https://github.com/jax-ml/jax"

openmdao:
  type: article
  title: "{OpenMDAO}: An open-source framework for multidisciplinary design, analysis, and optimization"
  author: ["Gray, Justin S.", "Hwang, John T.", "Martins, Joaquim R. R. A.", "Moore, Kenneth T.", "Naylor, Bret A."]
  date: 2019
  page-range: "1075-1104"
  serial-number: {doi: "10.1007/s00158-019-02211-z"}
  parent: {type: periodical, title: "Structural and Multidisciplinary Optimization", volume: 59, issue: 4}

pyoptsparse:
  type: article
  title: "{pyOptSparse}: A {Python} framework for large-scale constrained nonlinear optimization of sparse systems"
  author: ["Wu, Ella", "Kenway, Gaetan", "Mader, Charles A.", "Jasa, John", "Martins, Joaquim R. R. A."]
  date: 2020
  page-range: "2564"
  serial-number: {doi: "10.21105/joss.02564"}
  parent: {type: periodical, title: "Journal of Open Source Software", volume: 5, issue: 54}

ipopt:
  type: article
  title: "On the implementation of an interior-point filter line-search algorithm for large-scale nonlinear programming"
  author: ["Wächter, Andreas", "Biegler, Lorenz T."]
  date: 2006
  page-range: "25-57"
  serial-number: {doi: "10.1007/s10107-004-0559-y"}
  parent: {type: periodical, title: "Mathematical Programming", volume: 106, issue: 1}

ccblade:
  type: article
  title: "A simple solution method for the blade element momentum equations with guaranteed convergence"
  author: ["Ning, S. Andrew"]
  date: 2014
  page-range: "1327-1345"
  serial-number: {doi: "10.1002/we.1636"}
  parent: {type: periodical, title: "Wind Energy", volume: 17, issue: 9}

bem:
  type: article
  title: "Using blade element momentum methods with gradient-based design optimization"
  author: ["Ning, Andrew"]
  date: 2021
  serial-number: {doi: "10.1007/s00158-021-02883-6"}
  parent: {type: periodical, title: "Structural and Multidisciplinary Optimization", volume: 64, issue: 2}

xfoil:
  type: article
  title: "{XFOIL}: An analysis and design system for low {Reynolds} number airfoils"
  author: ["Drela, M."]
  date: 1989
  page-range: "1-12"
  serial-number: {doi: "10.1007/978-3-642-84010-4_1"}
  parent: {type: proceedings, title: "Low Reynolds Number Aerodynamics", editor: "Mueller, T. J.", publisher: "Springer", volume: 54, parent: {type: proceedings, title: "Lecture Notes in Engineering"}}

viterna:
  type: report
  title: "Theoretical and experimental power from large horizontal-axis wind turbines"
  author: ["Viterna, L. A.", "Janetzke, D. C."]
  date: 1982
  publisher: "National Aeronautics and Space Administration"
  serial-number: "NASA TM-82944"

akima:
  type: article
  title: "A new method of interpolation and smooth curve fitting based on local procedures"
  author: ["Akima, Hiroshi"]
  date: 1970
  page-range: "589-602"
  serial-number: {doi: "10.1145/321607.321609"}
  parent: {type: periodical, title: "Journal of the ACM", volume: 17, issue: 4}

xdsm-format:
  type: article
  title: "Extensions to the design structure matrix for the description of multidisciplinary design, analysis, and optimization processes"
  author: ["Lambe, Andrew B.", "Martins, Joaquim R. R. A."]
  date: 2012
  page-range: "273-284"
  serial-number: {doi: "10.1007/s00158-012-0763-y"}
  parent: {type: periodical, title: "Structural and Multidisciplinary Optimization", volume: 46, issue: 2}

snakemake:
  type: article
  title: "Sustainable data analysis with {Snakemake}"
  author: ["Mölder, Felix", "Jablonski, Kim Philipp", "Letcher, Brice", "Hall, Michael B.", "Tomkins-Tinch, Christopher H.", "Sochat, Vanessa", "Forster, Jan"]
  date: 2021
  page-range: "33"
  serial-number: {doi: "10.12688/f1000research.29032.2"}
  parent: {type: periodical, title: "F1000Research", volume: 10}

lqr:
  type: book
  title: "Optimal Control: Linear Quadratic Methods"
  author: ["Anderson, B. D. O.", "Moore, J. B."]
  date: 1990
  publisher: "Prentice Hall"

splines:
  type: book
  title: "A Practical Guide to Splines"
  author: ["de Boor, Carl"]
  date: 2001
  publisher: "Springer"
  edition: "Revised"
  serial-number: {isbn: "0387953663"}

epsilon:
  type: article
  title: "On a bicriterion formulation of the problems of integrated system identification and system optimization"
  author: ["Haimes, Y. Y.", "Lasdon, L. S.", "Wismer, D. A."]
  date: 1971
  page-range: "296-297"
  serial-number: {doi: "10.1109/TSMC.1971.4308298"}
  parent: {type: periodical, title: "IEEE Transactions on Systems, Man, and Cybernetics", volume: "SMC-1", issue: 3}

mpc:
  type: book
  title: "Model Predictive Control: Theory, Computation, and Design"
  author: ["Rawlings, James B.", "Mayne, David Q.", "Diehl, Moritz M."]
  date: 2017
  publisher: "Nob Hill Publishing"
  edition: 2

hinfinity:
  type: article
  title: "State-space solutions to standard {H₂} and {H∞} control problems"
  author: ["Doyle, John C.", "Glover, Keith", "Khargonekar, Pramod P.", "Francis, Bruce A."]
  date: 1989
  page-range: "831-847"
  serial-number: {doi: "10.1109/9.29425"}
  parent: {type: periodical, title: "IEEE Transactions on Automatic Control", volume: 34, issue: 8}

dryden:
  type: report
  title: "Military Specification: Flying Qualities of Piloted Airplanes"
  author: ["U.S. Department of Defense"]
  date: 1980
  serial-number: "MIL-F-8785C"
